"""What a statistician asks of any law. Each answer is written once, against `Conditioned`."""
