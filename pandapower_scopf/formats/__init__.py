"""Files to nets and back."""
