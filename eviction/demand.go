package eviction

import (
	"math"
	"sync/atomic"
)

const (
	frequencyBands = 8    // from 1; the last is 12 and over
	idleBands      = 32   // the last is about 1,000 turnovers and over
	idleUnit       = 0.02 // turnovers; idle bands are even below this, and widen above

	refitEvery      = 64   // misses
	memoryTurnovers = 4    // evidence fades over this long,
	memoryMisses    = 4000 // or this, in a cache too small to gather enough
	priorRequests   = 32   // the evidence that it takes to move a cell halfway

	scanReturns = 0.02 // requests for newcomers per miss, below which traffic is a scan
	scanMemory  = 0.5  // what each refit keeps of that measure
	scanFloor   = 1e-6 // keeps distrusted newcomers in order among themselves
)

// state is what is known of an object's past.
type state struct{ frequency, idle float64 }

func (s state) cell() (row, column int) {
	return min(band(s.frequency), frequencyBands-1), min(band(1+s.idle/idleUnit), idleBands-1)
}

// band numbers the ranges that start at 1, 1.5, 2, 3, 4, 6 and so on, which are
// told apart by the exponent of x and the first bit of its fraction.
func band(x float64) int { return max(int(math.Float64bits(x)>>51)-int(math.Float64bits(1)>>51), 0) }

func bandStart(band int) float64 { return math.Ldexp(1+float64(band%2)/2, band/2) }

// demand learns how often objects in each state are requested. It keeps a table
// by frequency and idle time, of the requests seen over the requests guessed.
//
// Only rate and requested may be called concurrently.
type demand struct {
	discount float64 // taken off every frequency in the guess; less than 1

	factors [frequencyBands][idleBands]atomicFloat32
	arrived [frequencyBands][idleBands]atomic.Uint32 // requests since the last refit
	cells   [frequencyBands][idleBands]evidence
	misses  int
	returns float64 // lately, requests for newcomers per miss; they fill the first row
}

type evidence struct{ seen, guessed float64 }

// factor is seen over guessed, or near fallback while there is little of either.
func (e evidence) factor(fallback float64) float64 {
	return (e.seen + priorRequests) / (e.guessed + priorRequests/fallback)
}

func (e evidence) plus(o evidence) evidence { return evidence{e.seen + o.seen, e.guessed + o.guessed} }

func newDemand(discount float64) *demand {
	d := &demand{discount: discount}
	for row := range d.factors {
		for column := range d.factors[row] {
			d.factors[row][column].store(1)
		}
	}
	return d
}

// guess is the rate of requests, up to a factor, before anything is learnt.
func (d *demand) guess(s state) float64 {
	return (s.frequency - d.discount) / math.Sqrt(s.idle+burstWindow)
}

// rate returns the requests per turnover that keeping an object in state s earns.
func (d *demand) rate(s state) float64 {
	row, column := s.cell()
	return d.guess(s) * d.factors[row][column].load()
}

func (d *demand) requested(s state) {
	row, column := s.cell()
	d.arrived[row][column].Add(1)
}

// waited records that objects spent so many turnovers, in sum, in state s.
func (d *demand) waited(s state, turnovers float64) {
	row, column := s.cell()
	d.cells[row][column].guessed += d.guess(s) * turnovers
}

func (d *demand) missed(population int) {
	d.misses++
	if d.misses == refitEvery {
		d.misses = 0
		d.gather(1 - refitEvery/float64(max(memoryTurnovers*population, memoryMisses)))
		d.refit()
	}
}

// gather fades the evidence, and adds the requests that have arrived.
func (d *demand) gather(keep float64) {
	d.returns *= scanMemory
	for row := range d.cells {
		for column := range d.cells[row] {
			cell := &d.cells[row][column]
			*cell = evidence{cell.seen * keep, cell.guessed * keep}
			if arrived := &d.arrived[row][column]; arrived.Load() != 0 {
				seen := float64(arrived.Swap(0))
				cell.seen += seen
				if row == 0 {
					d.returns += (1 - scanMemory) * seen / refitEvery
				}
			}
			if cell.seen+cell.guessed < 1e-9 {
				*cell = evidence{} // or it would fade into subnormal numbers, which are slow
			}
		}
	}
}

func (d *demand) refit() {
	fallbacks := d.columnFactors()
	for row := range d.cells {
		var factors [idleBands]float64
		for column, cell := range d.cells[row] {
			factors[column] = cell.factor(fallbacks[column])
		}
		trust := 1.0
		if row == 0 {
			trust = d.trustInNewcomers()
		}
		d.lookAhead(&factors, bandStart(row))
		for column, factor := range factors {
			d.factors[row][column].store(factor * trust)
		}
	}
}

// columnFactors pools the frequencies at each idle time, for cells that have seen
// little. A column that has seen little follows the one before it.
func (d *demand) columnFactors() (factors [idleBands]float64) {
	var columns [idleBands]evidence
	var all evidence
	for row := range d.cells {
		for column, cell := range d.cells[row] {
			columns[column], all = columns[column].plus(cell), all.plus(cell)
		}
	}
	factor := (all.seen + 1) / (all.guessed + 1)
	for column, pooled := range columns {
		factor = pooled.factor(factor)
		factors[column] = factor
	}
	return factors
}

// trustInNewcomers is 1 unless they have lately stopped coming back, as in a scan.
// It then falls faster than the table could follow, and faster than the popular
// objects age, so that the scan evicts itself however long it runs.
func (d *demand) trustInNewcomers() float64 {
	return max(math.Pow(min(d.returns/scanReturns, 1), 4), scanFloor)
}

// lookAhead raises the factor of each idle time from which it pays to wait for a
// busier one, as in a loop. The rate becomes the chance of a request over the time
// spent waiting for it, with the wait given up at the best moment.
func (d *demand) lookAhead(factors *[idleBands]float64, frequency float64) {
	var chance, wait float64 // from the start of the next band
	for column := idleBands - 1; column >= 0; column-- {
		start, end := idleUnit*(bandStart(column)-1), idleUnit*(bandStart(column+1)-1)
		guess := d.guess(state{frequency, (start + end) / 2})
		rate := guess * factors[column]
		if chance <= rate*wait {
			chance, wait = 0, 0
		}
		here := -math.Expm1(-rate * (end - start))
		chance, wait = here+(1-here)*chance, here/rate+(1-here)*wait
		factors[column] = chance / wait / guess
	}
}
