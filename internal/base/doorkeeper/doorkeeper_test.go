package doorkeeper

import "testing"

func TestFilterRemembersTwiceThePopulationAndThenForgets(t *testing.T) {
	const population = 1000
	var f Filter
	seen := func(from, to uint64) (count int) {
		for id := from; id < to; id++ {
			if f.Seen(id, population) {
				count++
			}
		}
		return count
	}
	if early := seen(0, 2*population); early > population/50 {
		t.Errorf("%d new IDs were taken for old", early)
	}
	if again := seen(0, 2*population); again != 2*population {
		t.Errorf("only %d of %d IDs were remembered", again, 2*population)
	}
	seen(10*population, 20*population)
	if late := seen(0, population); late > population/25 {
		t.Errorf("%d IDs were remembered for too long", late)
	}
}
