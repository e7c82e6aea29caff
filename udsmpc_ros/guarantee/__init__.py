"""What can be promised: sample sizes, the certificate, and the closed-loop rate."""
