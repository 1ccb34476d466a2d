"""What a linear store lacks: wear by cycles, an efficiency curve, a least power, unbroken runs."""
