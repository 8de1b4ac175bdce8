"""The paper's experiments, and its methods other than the ultraspherical one."""
