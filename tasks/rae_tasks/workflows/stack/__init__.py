"""Many scenes adjusted together: `RegisterStack`, and the steps that it takes."""
