"""From headers to a plan: survey, pair, then choose the variables, levels and grid."""
