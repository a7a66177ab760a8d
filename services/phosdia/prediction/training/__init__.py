"""Training, fine-tuning and evaluating the models."""
