"""Files: networks, time series, charging logs, study files and the report."""
