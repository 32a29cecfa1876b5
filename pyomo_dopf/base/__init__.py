"""What every layer shares: errors, statuses, array types, atomic files and communication."""
