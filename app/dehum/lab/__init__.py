"""The laboratory: put known hum on an ECG, run methods on it, and see what each one did."""

from dehum.lab.answer import Trial
from dehum.lab.request import CompareRequest, SimulateRequest, TrialRequest
from dehum.lab.trial import noisy_file, run_trial

__all__ = ["CompareRequest", "SimulateRequest", "Trial", "TrialRequest", "noisy_file", "run_trial"]
