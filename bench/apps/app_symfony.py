"""A small Symfony application with includes and a login, and deploy/examples/symfony.yaml."""
import re
import time

from browser import Browser, all_hit, all_show, none_shows, request

PACKAGES = ["php-cli", "php-symfony-framework-bundle", "php-symfony-twig-bundle", "php-symfony-security-bundle"]
HOST = "shop.example.com"

INDEX = r"""<?php
foreach (['Framework', 'Twig', 'Security'] as $name) require "Symfony/Bundle/{$name}Bundle/autoload.php";
use Symfony\Bundle;
use Symfony\Component\HttpFoundation\{Request, Response};

class Kernel extends Symfony\Component\HttpKernel\Kernel {
    use Bundle\FrameworkBundle\Kernel\MicroKernelTrait;

    function getProjectDir(): string { return __DIR__; }
    function registerBundles(): iterable {
        return [new Bundle\FrameworkBundle\FrameworkBundle, new Bundle\TwigBundle\TwigBundle, new Bundle\SecurityBundle\SecurityBundle];
    }
    private function configureContainer(Symfony\Component\DependencyInjection\Loader\Configurator\ContainerConfigurator $c): void {
        $c->extension('framework', ['secret' => 'an example', 'esi' => true, 'fragments' => true, 'router' => ['utf8' => true],
            'session' => ['storage_factory_id' => 'session.storage.factory.native', 'save_path' => __DIR__ . '/var']]);
        $c->extension('security', ['enable_authenticator_manager' => true,
            'password_hashers' => [Symfony\Component\Security\Core\User\InMemoryUser::class => 'plaintext'],
            'providers' => ['users' => ['memory' => ['users' => ['ann' => ['password' => 'a', 'roles' => 'ROLE_USER'], 'bob' => ['password' => 'b', 'roles' => 'ROLE_USER']]]]],
            'firewalls' => ['main' => ['lazy' => true, 'form_login' => ['login_path' => '/login', 'check_path' => '/login']]]]);
        $c->services()->alias('templates', 'twig')->public()->alias('tokens', 'security.token_storage')->public();
    }
    private function configureRoutes(Symfony\Component\Routing\Loader\Configurator\RoutingConfigurator $routes): void {
        foreach (['/' => 'page', '/login' => 'login', '/clock' => 'clock'] as $path => $name) $routes->add($name, $path)->controller("kernel::$name");
    }

    function page() { return (new Response($this->container->get('templates')->render('page.html.twig')))->setSharedMaxAge(600); }
    function login() { return new Response('<form action="/login"><input name="_username"></form>'); }
    function clock() { return (new Response('clock=' . microtime(true)))->setSharedMaxAge(2); }
    function news($topic) { return (new Response("$topic=" . microtime(true), 200, ['X-Cache-Tags' => "all,$topic"]))->setSharedMaxAge(600); }
    function user() { return new Response('user=' . ($this->container->get('tokens')->getToken()?->getUserIdentifier() ?? 'nobody')); }
}
(new Kernel('prod', false))->handle(Request::createFromGlobals())->send();
"""
PAGE = """<html>page={{ 'now'|date('U.u') }}
{{ render_esi(url('clock')) }}
{{ render_esi(controller('kernel::news', {topic: 'sport'})) }}
{{ render_esi(controller('kernel::news', {topic: 'sports'})) }}
{{ render_esi(controller('kernel::user')) }}
</html>"""


def run(rig):
    origin = rig.port()
    rig.write("site/templates/page.html.twig", PAGE)
    rig.start("php", "php", "-S", f"127.0.0.1:{origin}", rig.write("site/index.php", INDEX), port=origin, env={"PHP_CLI_SERVER_WORKERS": "3"})
    rig.fleet(origin, example="symfony.yaml")
    reader, ann, bob = (Browser(rig.nodes, HOST, _ga=str(number)) for number in range(3))

    def parts():
        return dict(re.findall(r"(\w+)=([\w.]+)", reader.open("/").text))

    first = parts()
    pages = reader.everywhere("/")
    rig.check("the page is a hit, and is assembled", all_hit(pages) and all_show(pages, "user=nobody") and none_shows(pages, "<esi"), pages[0].text)
    time.sleep(2.5)  # the clock's lifetime
    later = parts()
    rig.check("only the short-lived fragment is renewed", [name for name in first if first[name] != later[name]] == ["clock"], (first, later))
    request(rig.nodes[0], "/", "BAN", {"X-Cache-Tags": "(^|,)(sport)(,|$)", "X-Host": ".*", "X-Url": ".*", "X-Content-Type": ".*"})
    later = parts()
    rig.check("a ban renews one fragment", [name for name in ("page", "sport", "sports") if first[name] != later[name]] == ["sport"], (first, later))

    for browser, name in (ann, "ann"), (bob, "bob"):
        page = browser.submit(browser.open("/login"), _username=name, _password=name[0])
        rig.check(f"{name} logs in", all_show([page], "user=" + name), (page, browser.cookies))
    rig.purge("--all")  # so that the users' requests would be the ones that fill the cache
    for browser, name in (ann, "ann"), (reader, "nobody"), (bob, "bob"), (ann, "ann"):
        pages = browser.everywhere("/")
        rig.check(f"{name} is greeted as that", all_show(pages, "user=" + name), pages[0].text)
    rig.check("all share the page around the greeting", all_hit(pages), pages)
    page = reader.open("/_fragment?_path=_controller%3Dkernel%3A%3Auser")
    rig.check("a visitor cannot ask for a fragment", page.status == 403 and "symfony" not in page.text.lower(), page)
