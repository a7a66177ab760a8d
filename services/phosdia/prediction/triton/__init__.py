"""Both ends of serving the models with Triton."""
