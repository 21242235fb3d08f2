"""The science of RAE: arrays and frozen dataclasses in and out."""
