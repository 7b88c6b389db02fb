"""The numerical section of the paper, run again through the public interface."""
