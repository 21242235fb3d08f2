"""The dense displacement field: it checks the polynomial, and with `--model field` corrects it."""
