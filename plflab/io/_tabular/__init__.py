"""The parser of tables that the readers of time series and of charging logs share."""
