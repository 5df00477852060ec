"""The paper's experiments (section 6 and Appendix G), on any city."""
