"""What Transfer and the methods do alike with targets: make them, learn from their sizes, and round their counts."""
