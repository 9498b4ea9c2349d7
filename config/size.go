package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Size is a number of bytes.
type Size int64

// Units of Size.
const (
	KiB Size = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
)

// UnmarshalText reads a size such as 4096, 256MiB, 256mb, 256M or "1.5 GiB". As in
// nginx, Varnish and Docker, every unit is a power of 1024.
func (s *Size) UnmarshalText(text []byte) error {
	written := strings.ToLower(strings.TrimSpace(string(text)))
	number := strings.TrimRight(written, "abcdefghijklmnopqrstuvwxyz")
	unit := written[len(number):]
	number = strings.TrimSpace(number)

	scale, known := Size(1), unit == "" || unit == "b"
	for i, prefix := range []string{"k", "m", "g", "t"} {
		if unit == prefix || unit == prefix+"b" || unit == prefix+"i" || unit == prefix+"ib" {
			scale, known = KiB<<(10*i), true
		}
	}
	if strings.Contains(number, ",") {
		return fmt.Errorf("%q is ambiguous: write a fraction with a point, as in 1.5GiB, and do not group digits", text)
	}
	value, err := strconv.ParseFloat(number, 64)
	if err != nil || !known || strings.Trim(number, "0123456789.") != "" {
		return fmt.Errorf("%q is not a size: write it like 512KiB, 256MiB or 1.5GiB", text)
	}
	value *= float64(scale)
	if value > float64(1024*TiB) {
		return fmt.Errorf("%q is too large a size", text)
	}
	if value != 0 && value < 1 {
		return fmt.Errorf("%q is less than a byte: give it a unit, as in 0.5GiB", text)
	}
	*s = Size(math.Round(value))
	return nil
}

// MarshalText implements [encoding.TextMarshaler].
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// String returns s in the largest unit that divides it.
func (s Size) String() string {
	for i, unit := range []string{"TiB", "GiB", "MiB", "KiB"} {
		if scale := TiB >> (10 * i); s != 0 && s%scale == 0 {
			return strconv.FormatInt(int64(s/scale), 10) + unit
		}
	}
	return strconv.FormatInt(int64(s), 10)
}
