"""What nonlinear maps and differential equations share: equilibria and their branches."""
