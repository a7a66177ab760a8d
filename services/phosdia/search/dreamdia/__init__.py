"""DreamDIA's deep scoring of the candidate peaks that the other features leave open."""
