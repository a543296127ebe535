"""Loss models: claims from a frequency and a severity for each line."""
