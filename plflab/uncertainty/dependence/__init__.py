"""Models of the dependence between inputs. Each turns independent normal scores into dependent ones."""
