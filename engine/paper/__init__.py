"""The methods of Romero-Ben, Irofti, Stoican and Puig: GSI, AW-GSI, the Kalman filters and LCSM."""
