"""The compact form's heat side, which is cleared before electricity is."""
