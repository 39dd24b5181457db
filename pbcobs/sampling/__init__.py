"""From a circuit, a period and a PWM scheme to the tables that the kernel runs on."""
