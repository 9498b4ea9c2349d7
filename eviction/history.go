package eviction

// history packs the frequency of an evicted object and the time of its last
// request, so that a bucket of ghosts fits one cache line. The frequency stops at
// 64 and the time wraps after 4,096 turnovers, far longer than a ghost lasts.
type history uint32

const (
	frequencyBits    = 10
	frequencyMask    = 1<<frequencyBits - 1
	stepsPerRequest  = 16
	stepsPerTurnover = 1024
)

func newHistory(frequency, last float64) history {
	return timeBits(last) | history(min(frequency*stepsPerRequest+0.5, frequencyMask))
}

func timeBits(t float64) history { return history(uint64(t*stepsPerTurnover) << frequencyBits) }

func (h history) at(now float64) state {
	return state{
		frequency: float64(h&frequencyMask) / stepsPerRequest,
		idle:      float64((timeBits(now)-h&^frequencyMask)>>frequencyBits) / stepsPerTurnover,
	}
}
