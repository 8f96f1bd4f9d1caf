"""Which cells are wrong: by the table's own text, by its rules, and by the model's laws."""
