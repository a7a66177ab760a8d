"""The Prediction service: fragment intensities and iRT from a biLSTM + Transformer."""
