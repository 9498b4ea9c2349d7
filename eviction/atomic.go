package eviction

import (
	"math"
	"sync/atomic"
)

type atomicFloat32 struct{ bits atomic.Uint32 }

func (f *atomicFloat32) load() float64   { return float64(math.Float32frombits(f.bits.Load())) }
func (f *atomicFloat32) store(v float64) { f.bits.Store(math.Float32bits(float32(v))) }

type atomicFloat64 struct{ bits atomic.Uint64 }

func (f *atomicFloat64) load() float64   { return math.Float64frombits(f.bits.Load()) }
func (f *atomicFloat64) store(v float64) { f.bits.Store(math.Float64bits(v)) }
