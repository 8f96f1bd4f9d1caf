"""Whether later rows still look like the fitted ones, and if not, which column is the cause.

Each cell is counted in a few histograms: by its value, and by how it sits with the rest of its row.
The model keeps those counts of its held-out rows, and a batch's are compared with them. Counts hold
no row, and add up across batches, workers and processes.
"""
