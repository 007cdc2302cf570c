"""Error models: a transform of flow and a residual process, with its density, spectrum and sampling."""
