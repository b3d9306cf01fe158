"""The workloads with real materials, on which each solver makes its own discretisation."""
