"""The conformance kit's power, measured on mechanical mutants of the independent example."""
