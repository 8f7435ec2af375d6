package main

import (
	"fmt"
	"strconv"

	"ringkeeper/internal/placement/plan"
)

// unknown stands in a table for a figure that is not known.
const unknown = "-"

func showRatio(ratio *float64) string {
	if ratio == nil {
		return unknown
	}
	return plan.Percent(*ratio)
}

// showNumber keeps a decimal only where it tells something.
func showNumber(n *float64) string {
	switch {
	case n == nil:
		return unknown
	case *n > 0 && *n < 10:
		return fmt.Sprintf("%.1f", *n)
	default:
		return fmt.Sprintf("%.0f", *n)
	}
}

func showCount(n *int) string {
	if n == nil {
		return unknown
	}
	return strconv.Itoa(*n)
}
