"""Methods that look for the best parameters, and GLUE, which keeps all the acceptable ones."""
