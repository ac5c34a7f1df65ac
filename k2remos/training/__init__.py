"""Training: GMM-HMMs by Baum-Welch or on fixed alignments, and the front end's speech prior."""
