"""What each metric of the built-in systems means, in a few words."""

from collections.abc import Mapping

# Every system that raises alarms gets these, a user's own too.
_DETECTION = {
    "detection_rate": "Share of the faults that were caught",
    "detection_delay": "Samples until a fault was caught (median)",
    "readmission_delay": "Samples from a fault's end to its alarm's end (median)",
    "false_alarms": "Alarms raised where there was no fault",
    "false_alarm_rate": "Share of healthy samples that were flagged",
}
_BY_SYSTEM = {
    "average": {"spread": "Largest final value minus the smallest"},
    "consensus": {
        "rmse": "Error of the estimated state (RMS)",
        "nees": "Squared error over claimed variance; ideally the number of states",
        "nis": "Squared surprise of the readings over its claimed variance; ideally 1",
        "nees_low": "Lower end of the 95% band for one estimate's NEES",
        "nees_high": "Upper end of the 95% band for one estimate's NEES",
        "nees_above": "Share of estimates above that band; ideally 0.025",
        "disagreement": "Distance of the agents' estimates from their mean (RMS)",
        "bytes": "Bytes sent, lost messages included",
        "messages": "Messages sent, lost ones included",
    },
    "gas-site": {
        "releases": "Releases found",
        "detection_rate": "Share of the true releases that were found",
        "detection_delay": "Steps by which a release's start was put too late (median)",
        "false_alarms": "Releases found that did not happen",
        "place_error": "Distance from the true source, in metres",
        "rate_factor": "Factor by which the rates are off; 1 is exact",
        "alarm_delay": "Steps from a release's start to its alarm (median)",
        "faulty_sensors": "Sensors that were left out as faulty",
    },
    "gas-source": {
        "sources": "Sources found",
        "wind": "Wind speed at the end, in m/s",
        "right": "1 if exactly the true sources were found",
        "faulty_sensors": "Sensors found faulty, or in doubt",
        "place_rmse": "Error of the sources' places, in metres (RMS)",
        "rate_rmse": "Error of the emission rates (RMS)",
        "onset_error": "Error of the sources' onsets, in steps",
        "concentration_rmse": "Error of the concentrations (RMS)",
        "wind_error": "Error of the wind speed, in m/s",
    },
    "gas-wind": {
        "wind_rmse": "Error of the wind speed, in m/s (RMS)",
        "rate_rmse": "Error of the emission rates (RMS)",
        "disagreement": "How much the agents' estimates of the wind differ",
        "sources": "Sources found",
        "right": "1 if all sources were found, within 0.75 m and 20%, and no others",
        "faulty_sensors": "Sensors that were left out as faulty",
    },
    "guidance": {
        "rmse": "Error of the estimated positions (RMS)",
        "nees": "Squared error over claimed variance; ideally 4",
        "trace_P": "Claimed variance, summed over the state (mean)",
        "final_distance": "Farthest that a vehicle ended from its goal",
        "served": "Share of steps with a control, for the vehicle that got fewest",
        "longest_wait": "Most steps in a row without a control",
        "contested": "Share of steps in which a vehicle got several controls",
        "measurements": "Samples taken in a step",
    },
    "l2linf": {
        "gamma": "The bound on peak error that the design minimised",
        "exact_gain": "Peak error per unit of the worst fixed disturbance",
        "lmi_bound": "Bound on peak error, also if the disturbance reacts",
        "mean_square_radius": "Growth of the error's variance; below 1 is stable",
        "peak_ratio": "This run's peak error per unit of disturbance",
        "expected_peak_ratio": "That peak as the model expects it",
        "rmse": "Error of one estimate (RMS)",
        "disagreement": "Distance of the nodes' estimates from their mean (RMS)",
        "fallbacks": "Share of steps that used the fallback filter",
    },
    "monitor": {
        "alarms": "Alarms, over all sensors and channels",
        "flagged": "Share of the samples that were flagged as faulty",
        "suspect": "Share of the samples that are doubtful, but not flagged",
        "unchecked": "Share of the samples that could not be checked",
        "f1": "Match of flags and known faults; 1 is perfect",
        "precision": "Share of flagged samples that were truly faulty",
        "recall": "Share of faulty samples that were flagged",
        "rmse": "Error of the repaired values (RMS)",
        "rmse_during_faults": "Error of the repaired values during faults (RMS)",
    },
    "rail": {
        "alarms": "Times that a fault was named",
        "unexplained": "Share of the time that no known fault fits",
        "damping": "Estimated damping, over the last 2 s",
        "damping_error": "Error of that damping",
        "imm_damping_error": "Error of the multiple-model filter's damping",
        "ekf_damping_error": "Error of the extended Kalman filter's damping",
    },
    "tracks": {
        "targets": "Tracks found",
        "doubtful": "Tracks that are in doubt",
        "switches": "Times that a true target changed its track",
        "coverage": "Share of true positions in their 95% ellipses",
        "error": "Misfit of the tracks to all bearings",
        "local_error": "Least misfit of a processor to its own bearings",
        "local_choice_error": "Misfit of that processor's tracks to all bearings",
        "unassigned": "Share of bearings without a track",
        "iterations": "Length of the search",
        "rmse": "Error of the positions (RMS)",
        "bound": "Least error that the bearings allow (Cramér-Rao)",
        "worst_ratio": "Error over that bound, for the worst target",
        "gospa": "Position error, with a penalty for missed and false tracks",
        "solved": "1 if the count is right and the fit as good as the truth's",
    },
}


def meanings(system: str) -> Mapping[str, str]:
    """By the metric's name. Those that a user's own system adds have none."""
    return _DETECTION | _BY_SYSTEM.get(system, {})
