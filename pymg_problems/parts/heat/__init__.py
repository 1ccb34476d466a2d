"""Heat: loads, boilers, heat pumps, tanks, and generators' heat. It has one balance."""
