"""The language server behind `recon lsp`.

Hover, completion, definitions and the outline read the words of the text alone, so they work at once and on
half-typed lines. The compiler runs in another process, and adds diagnostics and classes when it is done.
"""
