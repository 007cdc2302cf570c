"""Every sampler on posteriors that are known without one: python -m benchmarks.samplers."""
