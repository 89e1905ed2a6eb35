"""Tree to a flat model: names, sets, flows and units resolved."""
