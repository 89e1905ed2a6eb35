"""Results and derivations for people: terminal, HTML, Markdown and LaTeX."""
