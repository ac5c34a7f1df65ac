"""Estimating room models: from room impulse responses (RIRs), or from reverberant speech."""
