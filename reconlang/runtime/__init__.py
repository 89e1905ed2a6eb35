"""What generated modules run on. Imports numpy, scipy and highspy, and nothing else of reconlang."""
