"""The AC check, and dispatch that is secure under AC power flow."""
