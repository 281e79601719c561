"""What a tower's optical sensors measure, and the ground that they see."""
