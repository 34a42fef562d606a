"""What can follow any generator on the sphere."""

from spherehu.specs import Step

STEPS: tuple[Step, ...] = ()
