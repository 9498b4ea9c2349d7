vcl 4.1;

# The built-in policy caches the origin's responses as they are.
backend origin {
    .host = "{{.Origin}}";
}
{{- if .ESI}}

sub vcl_backend_response {
    if (beresp.http.Surrogate-Control ~ "ESI/1.0") {
        unset beresp.http.Surrogate-Control;
        set beresp.do_esi = true;
    }
}
{{- end}}
{{- if .Owners}}

import directors;
{{range $i, $owner := .Owners}}
backend node{{$i}} {
    .host = "{{$owner}}";
}
{{end}}
sub vcl_init {
    new owners = directors.shard();
    {{- range $i, $owner := .Owners}}
    owners.add_backend(node{{$i}}, ident = "node{{$i}}");
    {{- end}}
    owners.reconfigure(replicas = 500);
}

# Each object is kept once, by its owner. The other nodes pass.
sub vcl_recv {
    set req.backend_hint = owners.backend(by = URL);
    {{- if ge .Self 0}}
    if (req.backend_hint == node{{.Self}}) {
        set req.backend_hint = origin;
        return (hash);
    }
    {{- end}}
    return (pass);
}
{{- end}}
