"""Ways to choose the demand that a day is planned for."""
