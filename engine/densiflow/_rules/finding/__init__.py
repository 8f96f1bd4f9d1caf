"""The search for rules. Each module looks for one sort, in an `EncodedTable`."""
