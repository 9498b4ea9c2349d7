package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/config"
)

// capacity is the size of a cache, in bytes or as a share of all that is asked for.
type capacity struct {
	bytes   config.Size
	percent float64
}

func (c *capacity) UnmarshalText(text []byte) (err error) {
	if number, relative := strings.CutSuffix(strings.TrimSpace(string(text)), "%"); relative {
		c.percent, err = strconv.ParseFloat(strings.TrimSpace(number), 64)
	} else {
		err = c.bytes.UnmarshalText(text)
	}
	if err != nil || (c.bytes == 0 && !(c.percent > 0 && c.percent <= 100)) {
		return fmt.Errorf("%q is not a capacity: write a size such as 64MiB, or a share up to 100%% such as 0.5%%", text)
	}
	return nil
}

func (c capacity) String() string {
	if c.bytes > 0 {
		return c.bytes.String()
	}
	return strconv.FormatFloat(c.percent, 'g', -1, 64) + "%"
}

// of returns the capacity in bytes, given the summed sizes of all distinct objects.
func (c capacity) of(footprint int64) int64 {
	if c.bytes > 0 {
		return int64(c.bytes)
	}
	return max(int64(float64(footprint)*c.percent/100), 1)
}
