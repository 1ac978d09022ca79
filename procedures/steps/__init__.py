"""The steps that procedures share: calibrating, counting, judging and charting."""
