"""Methods that draw from a posterior, and the parts from which they, ABC and the forecasts are built."""
