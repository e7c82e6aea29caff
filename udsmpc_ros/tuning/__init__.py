"""`tuning.auto`: the model's order and the cost's weights from the data; the stability check."""
