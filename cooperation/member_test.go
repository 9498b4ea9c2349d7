package cooperation

import (
	"net"
	"reflect"
	"testing"

	"github.com/hashicorp/serf/serf"
)

func FuzzMemberTags(f *testing.F) {
	f.Add("1", "zz", "7947", "1.5", "true", "a,b")
	f.Add("1", "zz", "7947", "NaN", "", ",")
	f.Add("2", "", "65536", "33", "false", "")
	f.Fuzz(func(t *testing.T, version, epoch, port, weight, draining, links string) {
		s := &serf.Member{Name: "a", Addr: net.IPv4(127, 0, 0, 1), Status: serf.StatusAlive, Tags: map[string]string{
			tagVersion: version, tagEpoch: epoch, tagPeerPort: port, tagWeight: weight, tagDraining: draining, tagLinks: links,
		}}
		m, err := memberOf(s)
		if err != nil {
			return
		}
		if version != tagsVersion || m.Weight < 0 || m.Weight > MaxWeight {
			t.Errorf("accepted %v", s.Tags)
		}
		s.Tags = m.tags()
		if again, err := memberOf(s); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
